from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from sources.harness import issue_certificate
from surgewatch.sources.base import SourceError
from surgewatch.sources.opcua_trust import check_server


def test_an_authority_vouches_only_for_the_named_host_and_until_it_revokes(tmp_path):
    def check(certificate, host="plc"):
        check_server(certificate, host, trusted, tmp_path / "rejected", now)

    (trusted := tmp_path / "trusted").mkdir()
    now, name = datetime.now(UTC), x509.DNSName("PLC")
    authority, impostor = issue_certificate(trusted, "authority"), issue_certificate(tmp_path, "authority")
    good = issue_certificate(tmp_path, "good", name, authority)[0]
    check(good)
    with pytest.raises(SourceError, match='not issued for "other"'):
        check(good, "other")
    with pytest.raises(SourceError, match="is not trusted"):
        check(issue_certificate(tmp_path, "forged", name, impostor)[0])
    with pytest.raises(SourceError, match="valid only from"):
        check(issue_certificate(tmp_path, "expired", name, authority, days=-1)[0])
    entry = x509.RevokedCertificateBuilder(good.serial_number, now).build()
    revoked = x509.CertificateRevocationListBuilder(authority[0].subject, now, now + timedelta(days=1))
    signed = revoked.add_revoked_certificate(entry).sign(authority[1], hashes.SHA256())
    (trusted / "authority.crl").write_bytes(signed.public_bytes(serialization.Encoding.DER))
    with pytest.raises(SourceError, match="revoked"):
        check(good)
