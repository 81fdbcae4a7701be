/* Columns as lines of CSV. Numbers are exactly as printf's %.*g spells them, in a tenth of its time. */
#include <stdio.h>

#include "powers_of_ten.h"

/* x > 0 is about the whole number returned, of `digits` digits, times 10^(exponent − digits + 1). */
static int64_t significand(double x, int digits, int *exponent) {
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    int e = (int)(((bits >> 52) - 1023) * 0.30102999566398120 + 400) - 400; /* right, or one low */
    int shift = digits - 1 - e;
    if (abs(shift) < EXACT_POWERS - 1) {
        double scaled = times_ten_to(x, shift);
        if (scaled >= POWER_OF_TEN[digits]) scaled = times_ten_to(x, shift - 1), e++;
        int64_t whole = (int64_t)scaled;
        double rest = scaled - (double)whole;
        /* `scaled` was rounded once, which can take it onto a half but never across one. */
        if (rest != 0.5) {
            whole += rest > 0.5;
            int carries = whole == (int64_t)POWER_OF_TEN[digits];
            *exponent = e + carries;
            return carries ? whole / 10 : whole;
        }
    }
    char text[48], *at = text;
    int64_t whole = 0;
    snprintf(text, sizeof text, "%.*e", digits - 1, x);
    for (; *at != 'e'; at++) /* whatever the locale's decimal mark is */
        if (*at >= '0' && *at <= '9') whole = 10 * whole + (*at - '0');
    *exponent = atoi(at + 1);
    return whole;
}

/* The eight digits of a number under 10⁸. Each step halves every lane of one 64-bit word. */
static void eight_digits(uint64_t whole, uint8_t *out) {
    uint64_t fours = whole / 10000 | whole % 10000 << 32;
    uint64_t hundreds = (fours * 10486 >> 20) & 0x0000007F0000007F;
    uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = (twos * 103 >> 10) & 0x000F000F000F000F;
    uint64_t ones = (tens | (twos - 10 * tens) << 8) + 0x3030303030303030;
    for (int k = 0; k < 8; k++) out[k] = (uint8_t)(ones >> 8 * k);
}

/* Writes up to 40 bytes, and returns the end of those that count. */
static uint8_t *spell(double x, int digits, uint8_t *out) {
    if (isnan(x)) return out;
    if (x == 0) return *out = '0', out + 1;
    *out = '-', out += x < 0;
    if (isinf(x)) return memcpy(out, "inf", 3), out + 3;
    int exponent, count = digits;
    uint8_t padded[32] = {0}, *own = padded + 16 - digits;
    uint64_t whole = (uint64_t)significand(fabs(x), digits, &exponent);
    eight_digits(whole / 100000000, padded), eight_digits(whole % 100000000, padded + 8);
    while (own[count - 1] == '0') count--;
    int is_scientific = exponent < -4 || exponent >= digits;
    if (exponent < 0 && !is_scientific) {
        memcpy(out, "0.000", 5), memcpy(out + 1 - exponent, own, 16);
        return out + 1 - exponent + count;
    }
    int before = is_scientific ? 1 : exponent + 1;
    memcpy(out, own, 16), out[before] = '.', memcpy(out + before + 1, own + before, 16);
    out += count > before ? count + 1 : before;
    if (is_scientific) {
        int size = abs(exponent);
        *out++ = 'e', *out++ = exponent < 0 ? '-' : '+';
        if (size >= 100) *out++ = '0' + size / 100;
        *out++ = '0' + size / 10 % 10, *out++ = '0' + size % 10;
    }
    return out;
}

#define END_OF_TEXT 0xFF /* which UTF-8 never has */

/* Doubles, to be given 1 to 15 significant digits; or if `digits` is 0, texts that each end in
   END_OF_TEXT. */
typedef struct {
    int64_t digits;
    const uint8_t *cells;
} Column;

/* NaN is left empty, and −0 is 0. `out` needs room for the texts, 24 bytes for each number and 16
   more. Uses up `columns`, and returns the length. */
API int64_t write_lines(int64_t rows, int64_t width, Column *columns, uint8_t *out) {
    uint8_t *at = out;
    for (int64_t row = 0; row < rows; row++, at[-1] = '\n')
        for (Column *column = columns; column < columns + width; column++, *at++ = ',') {
            if (column->digits) {
                at = spell(((const double *)column->cells)[row], (int)column->digits, at);
                continue;
            }
            const uint8_t *text = column->cells;
            while (*text != END_OF_TEXT) *at++ = *text++;
            column->cells = text + 1;
        }
    return at - out;
}
