"""Certificates, from the openssl command."""

import subprocess


class Authority:
    def __init__(self, folder, name="authority"):
        self._folder, self.file, self._key = (
            folder,
            str(folder / f"{name}.pem"),
            folder / f"{name}.key",
        )
        _openssl(
            "req",
            "-x509",
            *_NEW_KEY,
            "-keyout",
            self._key,
            "-out",
            self.file,
            "-subj",
            f"/CN={name}",
        )

    def issue(self, name, days=365, purpose=None, trusting=None):
        """What its holder needs: the authority that it trusts, its certificate and its key."""
        request, certificate, key = (self._folder / f"{name}.{it}" for it in ("csr", "pem", "key"))
        extensions = ["-addext", "subjectAltName=IP:127.0.0.1"]
        extensions += ["-addext", f"extendedKeyUsage={purpose}"] if purpose else []
        _openssl(
            "req", *_NEW_KEY, "-keyout", key, "-out", request, "-subj", f"/CN={name}", *extensions
        )
        _openssl(
            *("x509", "-req", "-in", request, "-CA", self.file, "-CAkey", self._key),
            *("-days", days, "-copy_extensions", "copy", "-out", certificate),
        )
        return (trusting or self).file, str(certificate), str(key)


_NEW_KEY = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"


def _openssl(*words):
    subprocess.run(["openssl", *map(str, words)], check=True, capture_output=True)


def keys_of(tls):
    """For a link's table."""
    return 'authority = "{}", certificate = "{}", key = "{}"'.format(*tls)
