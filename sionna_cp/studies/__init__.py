"""Runs scenarios in batches and on workers, and also the paper's figures and 3GPP's PMI tests."""
