"""Reads, judges and makes X.509 certificates."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from batchpace.model.connections import Connection
from batchpace.model.errors import InputError
from batchpace.operating_system import is_private, write_private
from batchpace_adapters.links.errors import RefusedError

_SERVER_DAYS = 820
"""Apple's systems refuse a server's certificate that is valid for more than 825."""


def check_files(connection: Connection) -> None:
    """Raises `InputError` now for a secret or certificate that would fail every attempt to connect."""
    connection.read_password()
    if connection.certificate:
        read_pair(connection.certificate, connection.private_key)
    if connection.user_certificate:
        read_pair(connection.user_certificate, connection.user_private_key)
    if anchor := connection.server_certificate or connection.trusted:
        read_certificates(anchor)


def read_certificates(path: Path) -> list[x509.Certificate]:
    """The certificates in a file or folder, PEM or DER."""
    found: list[x509.Certificate] = []
    for data in _contents(path):
        with suppress(ValueError):
            found += x509.load_pem_x509_certificates(data) if _is_pem(data) else [x509.load_der_x509_certificate(data)]
    if not found:
        raise InputError("there is no certificate here, in PEM or DER", path)
    return found


def read_revocations(path: Path) -> list[x509.CertificateRevocationList]:
    found = []
    for data in _contents(path):
        with suppress(ValueError):
            found.append(x509.load_pem_x509_crl(data) if _is_pem(data) else x509.load_der_x509_crl(data))
    return found


def read_pair(certificate_file: Path | None, key_file: Path | None) -> tuple[x509.Certificate, PrivateKeyTypes]:
    assert certificate_file
    assert key_file
    certificate = read_certificates(certificate_file)[0]
    data = b"".join(_contents(key_file))
    try:
        key = (serialization.load_pem_private_key if _is_pem(data) else serialization.load_der_private_key)(data, None)
    except (ValueError, TypeError):
        raise InputError("this is not a private key without a passphrase", key_file) from None
    if key.public_key() != certificate.public_key():
        raise InputError(f"this is not the key of {certificate_file}", key_file)
    if not _in_date(certificate):
        raise InputError(f"the certificate {_dates(certificate)}", certificate_file)
    return certificate, key


def check_server(shown: x509.Certificate, connection: Connection) -> None:
    """Raises `RefusedError` unless the certificate is pinned, listed, or issued for this host by a listed authority."""
    check_pin_and_revocation(shown, connection)
    if (trusted := connection.trusted) and shown not in (known := read_certificates(trusted)):
        if not any(_issued(shown, authority) and not _revoked(authority, trusted) for authority in known):
            raise _refusal(shown, f"is neither in {trusted} nor issued by an authority there")
        hosts = alternative_names(shown, x509.DNSName) + alternative_names(shown, x509.IPAddress)
        if connection.host not in map(str.lower, hosts):
            raise _refusal(shown, f"was not issued for {connection.host}")
    if not _in_date(shown):
        raise _refusal(shown, _dates(shown))


def check_pin_and_revocation(shown: x509.Certificate, connection: Connection) -> None:
    """The part of `check_server` that TLS does not do by itself."""
    if (pinned := connection.server_certificate) and shown != read_certificates(pinned)[0]:
        raise _refusal(shown, f"is not the one in {pinned}")
    if connection.trusted and _revoked(shown, connection.trusted):
        raise _refusal(shown, "is revoked")


def alternative_names(certificate: x509.Certificate, kind: type[x509.GeneralName]) -> list[str]:
    lists = (e.value for e in certificate.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    return [str(name.value) for names in lists for name in names if isinstance(name, kind)]


def thumbprint(certificate: x509.Certificate) -> str:
    """The digest by which PLC tools show a certificate."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def make_files(pem: Path, der: Path, key_file: Path, days: int) -> x509.Certificate:
    """Writes a new certificate in both encodings, and its key for the owner's eyes alone. It overwrites nothing."""
    host = socket.gethostname()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:batchpace"), x509.DNSName(host)]
    certificate = _make_pair(pem, key_file, host, names, days, ExtendedKeyUsageOID.CLIENT_AUTH)
    with der.open("xb") as file:
        file.write(certificate.public_bytes(serialization.Encoding.DER))
    return certificate


def keep_server_pair(pem: Path, key_file: Path, needed: set[str], host: str) -> None:
    """Makes the console's certificate, unless there is one that has the `needed` names and a month to run."""
    with suppress(InputError):
        kept, _ = read_pair(pem, key_file)
        names = alternative_names(kept, x509.DNSName) + alternative_names(kept, x509.IPAddress)
        if needed <= {*names} and is_private(key_file) and (kept.not_valid_after_utc - datetime.now(UTC)).days > 30:
            return
    pem.unlink(missing_ok=True)
    key_file.unlink(missing_ok=True)
    _make_pair(
        pem, key_file, host, list(map(_host, sorted({host, *needed}))), _SERVER_DAYS, ExtendedKeyUsageOID.SERVER_AUTH
    )


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def _make_pair(
    pem: Path, key_file: Path, host: str, names: list[x509.GeneralName], days: int, use: x509.ObjectIdentifier
) -> x509.Certificate:
    """It is self-signed. OPC UA wants that said among the key's uses, and browsers do not."""
    key, signs = rsa.generate_private_key(65537, 2048), use == ExtendedKeyUsageOID.CLIENT_AUTH
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Batchpace@{host}"[:64])])
    usage = x509.KeyUsage(
        digital_signature=True, content_commitment=True, key_encipherment=True, data_encipherment=True,
        key_agreement=False, key_cert_sign=signs, crl_sign=False, encipher_only=False, decipher_only=False,
    )  # fmt: skip
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # A PLC's clock is often hours off.
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
    )
    certificate, as_pem = builder.sign(key, hashes.SHA256()), serialization.Encoding.PEM
    write_private(key_file, key.private_bytes(as_pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    with pem.open("xb") as file:
        file.write(certificate.public_bytes(as_pem))
    return certificate


def _refusal(shown: x509.Certificate, fault: str) -> RefusedError:
    return RefusedError(f"the server's certificate (SHA-1 {thumbprint(shown)}) {fault}")


def _contents(path: Path) -> Iterator[bytes]:
    try:
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            yield file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", error.filename) from None


def _is_pem(data: bytes) -> bool:
    return b"-----BEGIN" in data


def _in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _dates(certificate: x509.Certificate) -> str:
    return f"is valid only from {certificate.not_valid_before_utc:%F} to {certificate.not_valid_after_utc:%F}"


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca and _in_date(authority)
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False


def _revoked(certificate: x509.Certificate, anchor: Path) -> bool:
    lists = (found for found in read_revocations(anchor) if found.issuer == certificate.issuer)
    return any(found.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None for found in lists)
