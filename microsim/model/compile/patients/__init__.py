"""What a patient starts with, besides attributes drawn one by one."""
