"""Results for people: console text, the page of `dann check`, and pictures."""
