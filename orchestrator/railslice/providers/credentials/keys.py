"""Private keys. Importing this takes time and memory, so only providers with a key do it."""

import secrets
import ssl
import time
from base64 import urlsafe_b64encode
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from joserfc import jwk, jwt
from joserfc.errors import JoseError

from railslice.errors import InvalidFieldError
from railslice_proto.credentials import OAuth2

# CAMARA's security profile allows 300 s. Half of that leaves room for a wrong clock either way.
_ASSERTION_LIFETIME_S = 150
_BY_CURVE = {"P-256": "ES256", "P-384": "ES384", "P-521": "ES512", "secp256k1": "ES256K"}
_UNUSABLE = (JoseError, ValueError, TypeError, KeyError, UnsupportedAlgorithm)
_PEM, _PKCS8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
_THUMBPRINTS = {"x5t": hashes.SHA1(), "x5t#S256": hashes.SHA256()}


def _private_key(field: str, pem: str, passphrase: str = "") -> PrivateKeyTypes:
    encrypted = "ENCRYPTED" in pem
    try:
        password = passphrase.encode() if encrypted else None
        return serialization.load_pem_private_key(pem.encode(), password)
    except _UNUSABLE:
        cause = (
            "is encrypted, and no passphrase opens it" if encrypted else "is not a PEM private key"
        )
        raise InvalidFieldError(field, cause) from None


def _certificates(field: str, pem: str) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem.encode())
    except (ValueError, x509.InvalidVersion):
        raise InvalidFieldError(field, "is not a PEM certificate") from None


def present_certificate(context: ssl.SSLContext, chain: str, key_pem: str, passphrase: str) -> None:
    field = "client_certificate"
    certificates = _certificates(f"{field}.certificate", chain)
    key = _private_key(f"{field}.private_key", key_pem or chain, passphrase)
    # OpenSSL takes a key only from a file, so that file has a password which nobody keeps.
    password = secrets.token_hex().encode()
    sealed = key.private_bytes(_PEM, _PKCS8, serialization.BestAvailableEncryption(password))
    try:
        with TemporaryDirectory() as folder:
            file = Path(folder, "client.pem")
            file.write_bytes(b"".join(each.public_bytes(_PEM) for each in certificates) + sealed)
            context.load_cert_chain(file, password=password)
    except ssl.SSLError as error:
        cause = (error.reason or "error").lower().replace("_", " ")
        raise InvalidFieldError(field, f"the certificate and key cannot be used: {cause}") from None
    except OSError as error:
        raise InvalidFieldError(field, f"needs a temporary file: {error.strerror}") from None


class Signer:
    """Makes the assertions of `private_key_jwt` (RFC 7523)."""

    def __init__(self, settings: OAuth2, key_text: str, certificate: str) -> None:
        self._settings = settings
        self._key = key = _signing_key(key_text)
        usual = "RS256" if key.key_type == "RSA" else _BY_CURVE.get(str(key.get("crv")), "EdDSA")
        self._header = {"alg": settings.algorithm or key.alg or usual}
        if key_id := settings.key_id or key.kid:
            self._header["kid"] = key_id
        if settings.certificate is None:
            self._header |= {name: str(key.get(name)) for name in _THUMBPRINTS if key.get(name)}
        else:
            self._header |= _thumbprints(key, certificate)
        try:
            if self._header["alg"] == "none":
                raise ValueError
            self.assertion()
        except _UNUSABLE:
            cause = f"does not fit this {key.key_type} key; {usual} is usual"
            raise InvalidFieldError("oauth2.algorithm", cause) from None

    def assertion(self) -> str:
        settings, now = self._settings, int(time.time())
        claims = {
            "iss": settings.client_id,
            "sub": settings.client_id,
            "aud": settings.assertion_audience or settings.token_url,
            "jti": secrets.token_urlsafe(),
            "iat": now,
            "exp": now + _ASSERTION_LIFETIME_S,
        }
        if self._header.keys() & _THUMBPRINTS:
            # Microsoft Entra lists this claim. It is early for the sake of a clock that is behind.
            claims["nbf"] = now - _ASSERTION_LIFETIME_S
        return jwt.encode(self._header, claims, self._key, [self._header["alg"]])


def _thumbprints(key: jwk.Key, chain: str) -> dict[str, str]:
    field = "oauth2.certificate"
    for certificate in _certificates(field, chain):
        with suppress(*_UNUSABLE):
            if certificate.public_key() == key.public_key:
                return {
                    name: urlsafe_b64encode(certificate.fingerprint(digest)).decode().rstrip("=")
                    for name, digest in _THUMBPRINTS.items()
                }
    raise InvalidFieldError(field, "does not belong to private_key")


def _signing_key(text: str) -> jwk.Key:
    field, key = "oauth2.private_key", None
    with suppress(*_UNUSABLE):
        if text.lstrip().startswith("{"):
            key = jwk.import_key(orjson.loads(text))
        elif isinstance(private := _private_key(field, text), rsa.RSAPrivateKey):
            key = jwk.RSAKey.import_key(private)
        elif isinstance(private, ec.EllipticCurvePrivateKey):
            key = jwk.ECKey.import_key(private)
        else:
            key = jwk.OKPKey.import_key(text)
    if key is None or key.key_type == "oct" or not key.is_private:
        raise InvalidFieldError(field, "is not an unencrypted private key, as PEM or as a JWK")
    return key
