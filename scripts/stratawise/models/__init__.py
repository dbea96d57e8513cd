"""What is known of a target before the survey: kriging, proxies and supplied maps."""
