"""Sealing, the ledger, the archive and verification."""
