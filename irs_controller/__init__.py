"""Training schedule and phase quantisation of the surface."""

from irs_controller.controller import Controller, quantise, training_phases

__all__ = ["Controller", "quantise", "training_phases"]
