"""What can be sent, and its PMI as bits. Nothing here knows of OFDM."""
