"""One slot: sounding, feedback, transmitter, receiver and prediction."""
