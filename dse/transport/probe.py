"""Why a utility's call failed. gRPC reports a refused certificate like any other closed socket."""

import socket
import ssl
from contextlib import suppress

from dse.errors import InputError
from dse.transport.identity import TLS_HOST, Certificate, Identity, certificate_file
from dse.transport.stream import Address, printable

_SECONDS = 10.0


class Probe:
    def __init__(self, address: Address, identity: Identity, coordinator: Certificate) -> None:
        self._address, self._identity, self._coordinator = address, identity, coordinator
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._context.load_verify_locations(cadata=coordinator.pem.decode())
        self._context.load_cert_chain(certificate_file(identity.key_file), identity.key_file)
        self._context.set_alpn_protocols(["h2"])
        self.reset()

    def reset(self) -> None:
        self._was_open = False

    def trouble(self) -> str:
        """Empty if it is too soon to tell. Raises `InputError` if a certificate is refused."""
        was_open, self._was_open = self._was_open, False
        try:
            self._connect().close()
            self._was_open = True
            if not was_open:
                return ""  # the coordinator may have started since the call
            # Twice, as a link that fails at the wrong moment looks like a refusal.
            if self._is_admitted() or self._is_admitted():
                return "it does not answer yet"
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"Refused the server at {self._address}: it is not the trusted coordinator "
                f"({error.verify_message}). Check --connect, and that the coordinator uses the "
                "certificate in your trust folder, whose fingerprint is "
                f"{self._coordinator.fingerprint}."
            ) from None
        except ssl.SSLError:
            return "what listens there does not complete a TLS handshake"
        except (OSError, UnicodeError) as error:
            return printable(getattr(error, "strerror", None) or str(error), 200)
        own = self._identity.certificate
        raise InputError(
            f"The coordinator at {self._address} refused the certificate of {own.name}: it is not "
            "in its trust folder, or the federation has no utility of that name. Hand it "
            f"{certificate_file(self._identity.key_file)}, whose fingerprint is {own.fingerprint}."
        )

    def _is_admitted(self) -> bool:
        """In TLS 1.3 a client's certificate is judged after the client's handshake has ended."""
        with (
            self._connect() as plain,
            self._context.wrap_socket(plain, server_hostname=TLS_HOST) as secured,
            suppress(ConnectionResetError, ssl.SSLError),
        ):
            return bool(secured.recv(1))  # an HTTP/2 server speaks first
        return False

    def _connect(self) -> socket.socket:
        return socket.create_connection((self._address.host, self._address.port), _SECONDS)
