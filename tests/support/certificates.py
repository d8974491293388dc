import ipaddress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def certificates(directory):
    """An authority, a server's key and certificate in one file, and a client's in two."""
    authority = trustme.CA()
    paths = SimpleNamespace(**{name: directory / f"{name}.pem" for name in ("ca", "server", "cert", "key", "other_ca")})
    authority.cert_pem.write_to_path(paths.ca)
    trustme.CA().cert_pem.write_to_path(paths.other_ca)
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test", common_name="admin")
    key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
    paths.server.write_bytes(_pkcs8(key) + server.cert_chain_pems[0].bytes())
    client.cert_chain_pems[0].write_to_path(paths.cert)
    client.private_key_pem.write_to_path(paths.key)
    paths.plain_ca, paths.plain_server = _without_key_identifiers(directory)
    return paths


def _without_key_identifiers(directory):
    """As Strimzi issues them: the server's certificate does not name its authority's key."""
    authority_key, server_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    now = datetime.now(UTC)

    def issue(subject, key, extension):
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=cluster-ca v0,O=io.strimzi"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={subject},O=io.strimzi"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(days=1),
            not_valid_after=now + timedelta(days=30),
        ).add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    authority, server = directory / "plain_ca.pem", directory / "plain_server.pem"
    authority.write_bytes(issue("cluster-ca v0", authority_key, x509.BasicConstraints(ca=True, path_length=0)))
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    server.write_bytes(_pkcs8(server_key) + issue("kafka", server_key, names))
    return authority, server


def _pkcs8(key):
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def encrypted_key(path, password):
    key = serialization.load_pem_private_key(path.read_bytes(), None)
    encryption = serialization.BestAvailableEncryption(password.encode())
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
