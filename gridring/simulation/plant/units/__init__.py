"""The physical models of simulated batteries, generators and other units."""
