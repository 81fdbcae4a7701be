/* The rows of a MATLAB matrix that hold nothing but plain numbers: nearly all of a large case. */
#include "../powers_of_ten.h"

static int is_digit(uint8_t c) { return c >= '0' && c <= '9'; }
static int is_gap(uint8_t c) { return c == ' ' || c == '\t' || c == ','; }
static int ends_row(uint8_t c) { return c == ';' || c == '\n' || c == '%'; }

/* Returns the end of the number that starts here, or NULL if none does. */
static const uint8_t *read_number(const uint8_t *at, double *number) {
    double sign = *at == '-' ? -1 : 1;
    const uint8_t *start = at += *at == '-' || *at == '+';
    uint64_t whole = 0;
    int64_t digits = 0, decimals = 0;
    for (; is_digit(*at); at++, digits++) whole = 10 * whole + (*at - '0');
    if (*at == '.')
        for (at++; is_digit(*at); at++, digits++, decimals++) whole = 10 * whole + (*at - '0');
    if (digits && digits <= 15 && *at != 'e' && *at != 'E') { /* `whole` is exact as a double */
        *number = sign * times_ten_to((double)whole, (int)-decimals);
        return at;
    }
    if (!digits) {
        int is_infinite = !strncmp((const char *)start, "Inf", 3);
        *number = is_infinite ? sign * INFINITY : NAN;
        return is_infinite || !strncmp((const char *)start, "NaN", 3) ? start + 3 : NULL;
    }
    if (*at == 'e' || *at == 'E')
        for (at += 1 + (at[1] == '-' || at[1] == '+'); is_digit(*at);) at++;
    char *end;
    *number = sign * strtod((const char *)start, &end);
    return end == (const char *)at ? at : NULL; /* as it may not, under another decimal mark */
}

/* Read whole rows of `text`, which ends in a NUL, while they are plain, as wide as each other and
   fit in `room` numbers. `state` holds the position and the rows' width (0 if not yet known), and
   is moved on. Returns how many numbers were read. */
API int64_t read_plain_rows(const uint8_t *text, int64_t *state, int64_t room, double *numbers) {
    const uint8_t *at = text + state[0];
    for (int64_t kept = 0, count = 0;; kept = count) {
        for (;;) {
            while (is_gap(*at)) at++;
            if (ends_row(*at)) break;
            if (count == room || !(at = read_number(at, numbers + count++))) return kept;
            if (!is_gap(*at) && !ends_row(*at)) return kept;
        }
        if (*at == '%' && !(at = (const uint8_t *)strchr((const char *)at, '\n'))) return kept;
        if (!state[1]) state[1] = count - kept;
        if (count > kept && count - kept != state[1]) return kept;
        state[0] = ++at - text;
    }
}
