"""Block errors without decoding, and the choice of rank and MCS."""
