"""The report summaries for each kind of unit, such as batteries, generators and parking areas."""
