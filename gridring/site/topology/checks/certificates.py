"""The files of TLS."""


def certificate_fault(certificate: str | None, key: str | None) -> str | None:
    """Only the server's own node needs the files, so this is asked when it starts."""
    import ssl  # It is slow to load, and few sites need it.

    from gridring.core import tls

    try:
        if certificate:
            tls.server_context(certificate, key)
    except OSError as error:
        why = "they are no such pair" if isinstance(error, ssl.SSLError) else error.strerror
        return (
            f"{certificate} and its key cannot be loaded: {why}. "
            "Name a PEM certificate, and its key with no passphrase."
        )
    return None


def authority_fault(authority: str) -> str | None:
    """Of the certificates that a client is to trust."""
    import ssl

    from gridring.core import tls

    try:
        tls.client_context(authority)
    except OSError as error:
        why = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        return f"{authority} cannot be loaded: {why}. Name a PEM file."
    return None
