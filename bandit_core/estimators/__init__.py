"""eCTR, IPS, SNIPS, DR and regret: each one's sums and its formula."""
