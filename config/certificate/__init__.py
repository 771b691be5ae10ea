"""A standard's calibration certificate: what it says, and the files that it is read from."""

from .model import Certificate, CertificatePoint, Certified
from .table import load_certificate

__all__ = ["Certificate", "CertificatePoint", "Certified", "load_certificate"]
