"""Which codeword is best, and the unquantised limits."""
