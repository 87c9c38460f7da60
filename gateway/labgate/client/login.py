"""Opens a session, and says what to do when the gateway does not let the client in."""

import asyncio
import os
import shlex
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss as Policy

from labgate.client import keys
from labgate.client.errors import NotConnected
from labgate.security import Denied, SecurityError, certificates

_USUAL_PORT = 4840
_LONGEST_SILENCE = 600.0
"""Between two of asyncua's signs of life, which keep the session open."""


async def log_in(
    url: str, user: str | None, password: str | None, folder: Path | None, expected: Path | None, timeout: float
) -> Client:
    """With a user it always encrypts, whatever else the endpoints offer: nothing vouches for that list."""
    if bool(user) != bool(password):
        raise ValueError("give both a user and a password, or neither")
    if expected and not user:
        raise ValueError("server_certificate needs a user, since a gateway has no encrypted session without one")
    if not timeout > 0:
        raise ValueError("the timeout must be over 0 seconds")
    client = Client(_whole(url), timeout, watchdog_intervall=min(timeout, _LONGEST_SILENCE))
    client.name = client.description = "labgate.client"
    client.application_uri = client.product_uri = "urn:labgate:client"
    what = f"cannot connect to {url}"
    try:
        endpoints = await client.connect_and_get_server_endpoints()
        if not endpoints or endpoints[0].Server.ProductUri != "urn:labgate":
            raise NotConnected(what, "that server is not a labgate gateway")
        if user:
            await asyncio.to_thread(_secure, client, endpoints, folder or keys.usual_folder(), expected)
            client.set_user(user)
            client.set_password(password)
        elif all(each.SecurityMode != ua.MessageSecurityMode.None_ for each in endpoints):
            raise NotConnected(what, f"it needs a user and a password. {_to_add('NAME')}", "BadIdentityTokenRejected")
        await client.connect()
    except Denied as denied:
        raise NotConnected(what, f"this client does not trust the gateway: {denied}") from None
    except SecurityError as error:
        raise NotConnected(what, str(error)) from None
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(error.code)
        raise NotConnected(what, _remedy(client, status, user or "NAME"), status.name) from None
    except TimeoutError:
        raise NotConnected(what, f"there was no answer within {timeout:g} s") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
        raise NotConnected(what, f"{error.filename}: {cause}" if error.filename else cause) from None
    except ua.UaError as error:
        raise NotConnected(what, str(error)) from error
    return client


def _whole(url: str) -> str:
    parts = urlsplit(url)
    if "@" in url:
        raise ValueError("give the user and the password as arguments, and not in the URL")
    if parts.scheme != "opc.tcp" or not parts.hostname:
        raise ValueError(f"{url!r} is not like opc.tcp://gateway.example:{_USUAL_PORT}")
    return url if parts.port else f"opc.tcp://{parts.netloc.removesuffix(':')}:{_USUAL_PORT}"


def _secure(client: Client, endpoints: list[ua.EndpointDescription], folder: Path, expected: Path | None) -> None:
    mode, host, port = ua.MessageSecurityMode.SignAndEncrypt, client.server_url.hostname, client.server_url.port
    endpoint = Client.find_endpoint(endpoints, mode, Policy.URI)
    theirs, uri = certificates.presented_chain(endpoint.ServerCertificate or b""), endpoint.Server.ApplicationUri
    (ours, *issuers), key = keys.own_identity(folder)
    if expected:
        keys.require_expected(theirs, uri, host, expected)
    else:
        keys.require_same_as_ever(theirs, uri, host, port, folder)
    client.application_uri = certificates.uris(ours)[0]
    client.security_policy = Policy(theirs[0], ours, key, mode, host_cert_chain=issuers)
    client.uaclient.set_security(client.security_policy)


def _remedy(client: Client, status: ua.StatusCode, user: str) -> str:
    """A gateway tells a stranger only the status."""
    match status.name:
        case "BadCertificateUntrusted":
            ours = certificates.presented_chain(client.security_policy.host_certificate)[0]
            command = f"labgate trust add {certificates.fingerprint(ours)[:32]} -c lab.yaml"
            return f"the gateway does not trust this client yet. On the gateway, run `{command}`"
        case "BadUserAccessDenied":
            return f"the user or the password is wrong, or too many wrong ones were tried. {_to_add(user)}"
        case "BadCertificateTimeInvalid":
            return f"this client's certificate is out of date. Check both clocks, or delete {keys.CERTIFICATE_FILE}"
    return f"{status.doc} The gateway's log says more"


def _to_add(user: str) -> str:
    return f"To add a user, run `labgate user add {shlex.quote(user)} --role operator -c lab.yaml` on the gateway"
