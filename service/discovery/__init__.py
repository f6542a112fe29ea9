"""What a topic holds, judged from its latest messages: its fields, and a trial of a definition."""
