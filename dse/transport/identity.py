"""A party's key, and the self-signed certificate that names it.

There is no authority: each party pins the others' own certificates (see `dse.transport.trust`).
"""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dse.errors import InputError
from dse.formats.atomic import signals_deferred, writing_to

# The host name in every certificate. A party is known by its key, wherever it runs.
TLS_HOST = "dse.invalid"
LONGEST_NAME_BYTES = 64  # of a common name, by RFC 5280
_CLOCK_SKEW = timedelta(days=1)
_LARGEST_FILE = 2**16
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Certificate:
    name: str
    pem: bytes
    fingerprint: str  # SHA-256, as `openssl x509 -fingerprint -sha256` prints it
    start: datetime
    end: datetime

    @classmethod
    def of(cls, parsed: x509.Certificate) -> "Certificate":
        names = parsed.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        return cls(
            str(names[0].value) if len(names) == 1 else "",
            parsed.public_bytes(_PEM),
            parsed.fingerprint(hashes.SHA256()).hex(":").upper(),
            parsed.not_valid_before_utc,
            parsed.not_valid_after_utc,
        )

    @property
    def lapse(self) -> str | None:
        """Why it is not valid now, if it is not."""
        now = datetime.now(UTC)
        if now < self.start:
            return f"is not valid until {self.start:%Y-%m-%d %H:%M} UTC"
        return f"expired on {self.end:%Y-%m-%d}" if now > self.end else None


@dataclass(frozen=True)
class Identity:
    certificate: Certificate
    key: bytes  # as PEM
    key_file: Path

    @property
    def name(self) -> str:
        return self.certificate.name


def create_identity(name: str, key_file: Path, start: datetime, end: datetime) -> Certificate:
    """Write a new key for its owner's eyes only, and its certificate beside it."""
    if len(name.encode()) > LONGEST_NAME_BYTES:
        raise InputError(
            f"`{name}` is longer than the {LONGEST_NAME_BYTES} bytes that a certificate's name can "
            "hold. Use a shorter one, in federation.yaml too."
        )
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = Certificate.of(_self_signed(name, key, start - _CLOCK_SKEW, end))
    secret = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    files = {key_file: (secret, 0o600), certificate_file(key_file): (certificate.pem, 0o644)}
    for path in files:
        if os.path.lexists(path):
            raise InputError(
                f"{path} exists, and an identity is never overwritten. Use it, move it away, "
                "or choose another --out."
            )
    with writing_to(key_file), signals_deferred():
        key_file.parent.mkdir(parents=True, exist_ok=True)
        _write_new(files)
    return certificate


def load_identity(key_file: Path) -> Identity:
    try:
        key = serialization.load_pem_private_key(_read(key_file), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"{key_file} is not an unencrypted private key. Give --identity the .key file that "
            "`dse identity` wrote."
        ) from None
    path = certificate_file(key_file)
    parsed = _parse(path)
    if parsed.public_key() != key.public_key():
        raise InputError(
            f"{path} is not the certificate of the key {key_file}. A party can only be who its "
            "own certificate says. Put the two files from one `dse identity` side by side."
        )
    certificate = Certificate.of(parsed)
    if lapse := certificate.lapse:
        raise InputError(
            f"The certificate {path} {lapse}. Check this machine's clock, or make a new one with "
            "`dse identity` and hand it to the parties that trust this one."
        )
    secret = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return Identity(certificate, secret, key_file)


def certificate_file(key_file: Path) -> Path:
    return key_file.with_suffix(".crt")


def read_certificate(path: Path) -> Certificate:
    return Certificate.of(_parse(path))


def _parse(path: Path) -> x509.Certificate:
    mend = "Use a .crt file that `dse identity` wrote."
    try:
        (parsed,) = x509.load_pem_x509_certificates(_read(path))
        name = Certificate.of(parsed).name
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path} does not hold exactly one certificate. {mend}") from None
    try:
        parsed.verify_directly_issued_by(parsed)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        raise InputError(
            f"{path} is not signed by its own key, and no party vouches for another. {mend}"
        ) from None
    if not name or not name.isprintable():
        raise InputError(f"{path} names no party. {mend}")
    return parsed


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. `dse identity` writes NAME.key and "
            "NAME.crt, which must stay side by side."
        ) from None


def _self_signed(
    name: str, key: ec.EllipticCurvePrivateKey, start: datetime, end: datetime
) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    public = key.public_key()
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number(), start, end)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(TLS_HOST)]), critical=False)
        # TLS compares names without case. These tell it which pinned certificate is meant.
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def _write_new(files: dict[Path, tuple[bytes, int]]) -> None:
    """All or none. Each has its mode from the moment that it exists."""
    made = []
    try:
        for path, (content, mode) in files.items():
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                made.append(path)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
    except OSError:
        for path in made:
            path.unlink()
        raise
