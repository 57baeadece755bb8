"""Reserves: their rules, desks, qualification, compliance and accounts."""
