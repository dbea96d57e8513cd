"""The JSON that a study keeps for good: plans and ledger entries, as typed models."""
