"""The files of a TLS server."""


def certificate_fault(certificate: str | None, key: str | None) -> str | None:
    """Only the server's own node needs the files, so this is asked when it starts."""
    import ssl  # It is slow to load, and few sites need it.

    try:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        why = "they are no such pair" if isinstance(error, ssl.SSLError) else error.strerror
        return (
            f"{certificate} and its key cannot be loaded: {why}. "
            "Name a PEM certificate, and its key with no passphrase."
        )
    return None
