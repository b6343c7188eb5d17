"""The steps of signing in with a hospital's account."""

from pydantic import Field

from nethash.messages.filters import Name
from nethash.models import InputModel, Model


class Provider(Model):
    """Somewhere that people can sign in."""

    name: str
    title: str


class Providers(Model):
    providers: list[Provider]
    url: str | None = Field(description="The dashboard that a sign-in returns to.")


class SignInStart(InputModel):
    provider: Name
    port: int | None = Field(default=None, ge=1024, le=65535)
    """Send the browser on to this port of 127.0.0.1, and not to the dashboard."""
    fresh: bool = False
    """Have the provider ask who it is, even if it remembers."""


class StartedSignIn(Model):
    """A sign-in that waits for its person."""

    address: str = Field(description="To be opened in a browser.")
    secret: str = Field(description="Keep it to yourself, to finish with.")


class SignInFinish(InputModel):
    secret: str = Field(pattern=r"^[A-Za-z0-9_-]{43}$")
    reply: str
    """The address that the browser ended at, or its part after the question mark."""
