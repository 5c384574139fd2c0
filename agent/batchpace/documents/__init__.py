"""Results for people to read. Each is one `Document`, from which its text and its page both come."""
