"""What a provider's controller wants to see before it answers."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    WrapValidator,
    model_validator,
)

from railslice_proto import limits
from railslice_proto.fields import Request, Secret, check_http_url

MAX_PEM_LENGTH = 32_768
# A call has one Authorization header, so a provider has at most one of these fields.
SCHEMES = ("token", "basic", "oauth2")
CREDENTIALS = (*SCHEMES, "client_certificate")

_Text = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f\x7f]*$")]
_Pem = Annotated[str, Field(max_length=MAX_PEM_LENGTH)]
_AuthMethod = Literal[
    "client_secret_basic",
    "client_secret_post",
    "private_key_jwt",
    "tls_client_auth",
    "self_signed_tls_client_auth",
]


class Confidential(Request):
    model_config = ConfigDict(hide_input_in_errors=True)


class Reference(Confidential):
    """Where each replica finds a value. Only the operator's provider file may have one."""

    env: _Text | None = None
    file: _Text | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self


def _or_reference(kind: Any) -> WrapValidator:
    """A union would report both of its branches, and offer references to the API's clients."""
    given = TypeAdapter(kind)

    def read(value: object, _: object) -> object:
        if isinstance(value, dict | Reference):
            return Reference.model_validate(value)
        return given.validate_python(value)

    return WrapValidator(read, json_schema_input_type=kind)


Token = Annotated[str | Reference, _or_reference(Secret)]
Password = Annotated[str | Reference, _or_reference(_Text)]
Pem = Annotated[str | Reference, _or_reference(_Pem)]


def references(settings: BaseModel, path: str = "") -> Iterator[tuple[str, Reference]]:
    """Yield each reference, with the dotted name of its field."""
    for name, value in settings:
        if isinstance(value, Reference):
            yield path + name, value
        elif isinstance(value, BaseModel):
            yield from references(value, f"{path}{name}.")


def _token_url(url: str) -> str:
    if "#" in url:
        raise ValueError("must have no fragment")
    return check_http_url(url)


def _joined(scopes: object) -> object:
    if isinstance(scopes, list) and all(isinstance(each, str) for each in scopes):
        return " ".join(scopes)
    return scopes


class Basic(Confidential):
    username: _Text = Field(validation_alias=AliasChoices("username", "user"))
    password: Password = Field(repr=False)

    @model_validator(mode="after")
    def _no_colon(self) -> Self:
        if ":" in self.username:
            raise ValueError("a username cannot hold a colon")
        return self


class ClientCertificate(Confidential):
    certificate: Pem = Field(
        repr=False,
        validation_alias=AliasChoices("certificate", "cert", "cert_pem"),
        description="PEM: the certificate, then any intermediates.",
    )
    private_key: Pem | None = Field(
        None,
        repr=False,
        validation_alias=AliasChoices("private_key", "key", "key_pem"),
        description="PEM. Default: the key is in `certificate`.",
    )
    passphrase: Password | None = Field(
        None, repr=False, validation_alias=AliasChoices("passphrase", "password")
    )


class OAuth2(Confidential):
    """The client credentials grant, with a secret, a key or the client certificate alone."""

    token_url: Annotated[
        str, Field(max_length=limits.MAX_URL_LENGTH), AfterValidator(_token_url)
    ] = Field(validation_alias=AliasChoices("token_url", "token_endpoint", "token_uri"))
    client_id: _Text
    client_secret: Password | None = Field(None, repr=False)
    private_key: Pem | None = Field(None, repr=False, description="PEM, or the text of a JWK.")
    certificate: Pem | None = Field(
        None,
        repr=False,
        validation_alias=AliasChoices("certificate", "cert", "cert_pem"),
        description="PEM: the certificate of `private_key`, for `x5t` and `x5t#S256`.",
        # The stored digests of superseded settings were made without this field.
        exclude_if=lambda value: value is None,
    )
    scope: Annotated[_Text, BeforeValidator(_joined)] | None = Field(
        None, validation_alias=AliasChoices("scope", "scopes")
    )
    audience: _Text | None = Field(None, description="A parameter of the token request.")
    resource: _Text | None = Field(None, description="A parameter of the token request.")
    auth_method: _AuthMethod | None = Field(
        None,
        validation_alias=AliasChoices("auth_method", "token_endpoint_auth_method"),
        description="Default: `client_secret_basic` for a secret, TLS without a secret or key.",
    )
    key_id: _Text | None = Field(None, validation_alias=AliasChoices("key_id", "kid"))
    algorithm: _Text | None = Field(
        None,
        validation_alias=AliasChoices("algorithm", "alg"),
        description="Default: the usual one for the key.",
    )
    assertion_audience: _Text | None = Field(None, description="Default: `token_url`.")

    @property
    def by_certificate(self) -> bool:
        """The provider's client certificate is the only proof (RFC 8705)."""
        return self.client_secret is None and self.private_key is None

    @model_validator(mode="after")
    def _one_proof(self) -> Self:
        if self.client_secret is not None and self.private_key is not None:
            raise ValueError("give either client_secret or private_key")
        if (method := self.auth_method) and "tls" in method:
            if not self.by_certificate:
                raise ValueError(f"{method} takes no client_secret or private_key")
        elif method:
            needed = "private_key" if method == "private_key_jwt" else "client_secret"
            if getattr(self, needed) is None:
                raise ValueError(f"{method} needs {needed}")
        if self.certificate is not None and self.private_key is None:
            raise ValueError("certificate needs private_key; one for TLS is a client_certificate")
        if self.by_certificate and urlsplit(self.token_url).scheme != "https":
            raise ValueError(
                "without client_secret or private_key, a client_certificate is the proof,"
                " so token_url must start with https://"
            )
        return self
