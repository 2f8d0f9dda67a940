"""3GPP NSProvMnS (TS 28.531), with the profiles of TS 28.541."""
