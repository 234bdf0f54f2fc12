"""The checksums of the receivers' protocols."""

import binascii
import zlib

import numpy as np

from drivers.jit import kernel


def _crc24q_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC24Q = np.array([_crc24q_of_byte(byte) for byte in range(256)])


@kernel
def crc24q(data: bytes) -> int:
    """RTCM 3 and Galileo. Zero over data that ends in its own CRC."""
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC24Q[crc >> 16 ^ byte]
    return crc


@kernel
def fletcher8(data: bytes) -> int:
    """UBX: the two running sums as one little-endian number."""
    first = second = 0
    for byte in data:
        first += byte
        second += first
    return (first & 0xFF) | (second & 0xFF) << 8


@kernel
def xor8(data: bytes) -> int:
    """NMEA, Oncore and NovAtel OEM3."""
    total = 0
    for byte in data:
        total ^= byte
    return total


def crc16_ccitt(data: bytes) -> int:
    """SBF."""
    return binascii.crc_hqx(data, 0)


def crc32_novatel(data: bytes) -> int:
    """zlib's polynomial without its two inversions. Zero over data that ends in its own CRC."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def warm_up() -> None:
    for checksum in (crc24q, fletcher8, xor8):
        checksum(b"")
