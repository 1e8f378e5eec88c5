"""The LDPC code of 5G NR (3GPP TS 38.212), from a payload to channel bits and from LLRs back."""

from irs_link.phy.ldpc.segmentation import largest_payload
from irs_link.phy.ldpc.soft_buffer import DecodedBlock, SoftBuffer
from irs_link.phy.ldpc.transport_code import TransportCode

__all__ = ["DecodedBlock", "SoftBuffer", "TransportCode", "largest_payload"]
