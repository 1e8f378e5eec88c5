"""Channel estimation on each frame, tracking and detection on each block."""

from receiver.receiver import Receiver
from receiver.results import Detection, Estimate, Factors, Paths
from receiver.steering.searches.interface import Measurement

__all__ = ["Detection", "Estimate", "Factors", "Measurement", "Paths", "Receiver"]
