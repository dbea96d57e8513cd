"""Sealed plans, the ledger, field files and verification."""
