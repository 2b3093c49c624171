"""Rollouts, tables and the report, for any policy on any task."""
