"""The codebook searches, and the unquantised precoders that bound their gains."""
