"""What text files and spreadsheets share: encodings, headings, numbers and dates."""
