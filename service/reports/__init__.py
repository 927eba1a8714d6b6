"""What Millward writes for people: reports, mails and CSV."""
