"""Control: transactions, ownership and notifications."""
