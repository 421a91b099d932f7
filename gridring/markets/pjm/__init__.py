"""PJM's pay-for-performance regulation."""
