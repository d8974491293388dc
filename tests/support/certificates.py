from types import SimpleNamespace

import trustme
from cryptography.hazmat.primitives import serialization


def certificates(directory):
    """An authority, a server's key and certificate in one file, and a client's in two."""
    authority = trustme.CA()
    paths = SimpleNamespace(**{name: directory / f"{name}.pem" for name in ("ca", "server", "cert", "key", "other_ca")})
    authority.cert_pem.write_to_path(paths.ca)
    trustme.CA().cert_pem.write_to_path(paths.other_ca)
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test", common_name="admin")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    paths.server.write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())
    client.cert_chain_pems[0].write_to_path(paths.cert)
    client.private_key_pem.write_to_path(paths.key)
    return paths


def encrypted_key(path, password):
    key = serialization.load_pem_private_key(path.read_bytes(), None)
    encryption = serialization.BestAvailableEncryption(password.encode())
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
