"""Checks that TLS certificates, keys and authority files can be loaded."""


def certificate_fault(certificate: str | None, key: str | None) -> str | None:
    """Return why a TLS certificate and its private key cannot be loaded, or None if they can."""
    import ssl  # Slow to load, and few sites need it.

    from gridring.core import tls

    try:
        if certificate:
            tls.server_context(certificate, key)
    except OSError as error:
        why = "they are not a valid pair" if isinstance(error, ssl.SSLError) else error.strerror
        return (
            f"{certificate} and its key cannot be loaded: {why}. "
            "Name a PEM certificate, and its key with no passphrase."
        )
    return None


def authority_fault(authority: str) -> str | None:
    import ssl

    from gridring.core import tls

    try:
        tls.client_context(authority)
    except OSError as error:
        why = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        return f"{authority} cannot be loaded: {why}. Name a PEM file."
    return None
