"""Reading covariance matrices from files as people save them."""
