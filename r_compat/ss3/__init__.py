"""Stock Synthesis (SS3) output as plain data, under the names that r4ss gives it."""
