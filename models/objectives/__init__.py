"""What training maximises: MIG under each divergence, LSR-gain and other proper scores."""
