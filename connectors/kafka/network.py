"""The connections under every kafka-python client, with the limits and the causes that its own lack."""

from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from episcan.config.connections import Kafka
from episcan.connectors.kafka.errors import ExplainedError
from episcan.connectors.kafka.logins import Login, principal

_REFUSALS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)
_CREDENTIALS = {
    "OAUTHBEARER": "the token's scope, audience and expiry, and kafka.sasl_oauth_extensions",
    "AWS_MSK_IAM": "the AWS credentials, and that their policy allows kafka-cluster:Connect",
    "GSSAPI": "the Kerberos ticket",
}


class Network:
    """A client's `kafka_client` option. `faults` says what last went wrong with each broker that is not connected."""

    def __init__(self, settings: Kafka, login: Login | None) -> None:
        self.settings, self.login = settings, login
        self.faults: dict[str, str] = {}

    def __call__(self, **options: Any) -> Any:
        if self.login:
            self.login.prepare()
        loop = NetworkSelector(**options)
        return KafkaNetClient(loop, _Connections(self, loop, options))

    def explained(self, error: Exception) -> Exception:
        """A timeout says nothing of its cause, which a connection may know."""
        faults = list(dict.fromkeys(self.faults.copy().values()))
        return ExplainedError("; ".join(faults[:3])) if faults else error

    def cause(self, address: str, error: BaseException) -> str:
        """What a connection's failure means."""
        settings, text = self.settings, str(error.args[0] if error.args else error)
        protocol = f'that security_protocol "{settings.security_protocol}" is that of this port'
        if isinstance(error, ExplainedError):
            return text
        if isinstance(error, errors.SaslAuthenticationFailedError):
            keys = _CREDENTIALS.get(settings.sasl_mechanism or "", "kafka.sasl_plain_username and sasl_plain_password")
            said = text.removeprefix("SaslAuthenticationFailedError: ")
            return f"{address} refused the login of {principal(settings)} ({said}); check {keys}"
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            return f'{address} does not offer sasl_mechanism "{settings.sasl_mechanism}"; ask which it does'
        if isinstance(error, errors.IllegalSaslStateError):
            return f"{address} expects no login; check {protocol}"
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"the TLS certificate of {address} is not trusted ({text}); check its name, and kafka.ssl_cafile"
        if "Handshake failed" in text or "[SSL" in text:
            return f"TLS with {address} failed ({text}); check kafka.ssl_certfile, and {protocol}"
        if isinstance(error, errors.KafkaTimeoutError | errors.RequestTimedOutError) or "timed out" in text:
            return f"{address} does not answer; check that the broker is up, and can be reached"
        if "DNS" in text or "unable to connect" in text or "REFUSED" in text or "UNREACH" in text:
            return f"{address} cannot be reached ({text}); check the address, and that the broker is up"
        return f"{address} closed the connection ({text}); check that the broker is up, and {protocol}"


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Its methods run on the client's I/O loop, except `bootstrap`."""

    def __init__(self, network: Network, loop: Any, options: dict[str, Any]) -> None:
        super().__init__(loop, **options)
        self._network, self._loop = network, loop
        self._watched: dict[Any, Any] = {}
        self._refused: set[Any] = set()

    def bootstrap(self, timeout_ms: int | None = None, refresh: bool = True) -> None:
        first = not self.bootstrapped
        try:
            super().bootstrap(timeout_ms, refresh)
        except errors.KafkaError as error:
            explained = self._network.explained(error)
            if first:  # the client's constructor fails, so no one else can end its thread and close its sockets
                self._loop.stop()
                self.close()
                self._loop.close()
            raise explained from None
        self._network.faults.clear()

    def get_connection(self, node_id: Any, timeout_ms: float | None = None, **options: Any) -> Any:
        if node_id is None:  # these two keep the library's kinds of error, on which its retries depend
            raise errors.NodeNotReadyError(str(self._network.explained(ExplainedError("no broker is ready just now"))))
        if node_id == -1:
            raise errors.UnknownBrokerIdError("a partition has no leader just now; check that its brokers are up")
        if not self.bootstrapped and len(self._refused) == len(self.cluster.bootstrap_brokers()):
            raise errors.SaslAuthenticationFailedError  # more tries would only lock the account
        # The library would reset the back-off after a failed login too, and so try again without a pause.
        connection = super().get_connection(node_id, timeout_ms, **options | {"reset_backoff_on_connect": False})
        if self._watched.get(node_id) is not connection:
            self._watched[node_id] = connection
            self._watch(node_id, connection, timeout_ms or self.socket_connection_setup_timeout_ms(node_id))
        return connection

    def _watch(self, node_id: Any, connection: Any, timeout_ms: float) -> None:
        broker, network = self.cluster.broker_metadata(node_id), self._network
        first = self.cluster.is_bootstrap(node_id)
        address = f"{broker.host}:{broker.port}" + ("" if first else " (as the broker advertises itself)")

        def give_up() -> None:  # the library waits for ever for a TLS handshake
            if connection.initializing:
                connection.close(errors.KafkaTimeoutError())

        def opened(_: object) -> None:
            if not first:
                network.faults.pop(address, None)
                self.reset_backoff(node_id)

        def lost(error: BaseException) -> None:
            if self.closed:
                return
            # A broker hangs up after its refusal, and the library drops an answer that it reads together with that.
            logging_in = connection.sasl_enabled and connection.init_future.failed() and connection.broker_version
            if logging_in and "disconnected" in str(error):
                error = errors.SaslAuthenticationFailedError("it closed the connection")
            if address not in network.faults or isinstance(error, (*_REFUSALS, ExplainedError)):
                network.faults[address] = network.cause(address, error)
            if isinstance(error, _REFUSALS):
                if first:
                    self._refused.add(node_id)
                if network.login:
                    network.login.refused()
            if not first and connection.init_future.failed():
                self.update_backoff(node_id)

        self._loop.call_later(timeout_ms / 1000, give_up)
        connection.init_future.add_callback(opened)
        connection.close_future.add_errback(lost)
