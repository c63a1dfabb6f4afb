"""The codebooks, and the mapping between their precoding matrix indicators (PMIs) and bits.

Nothing here depends on the OFDM resource grid.
"""
