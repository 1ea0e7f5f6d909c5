"""Today's code keeps the promises of every release: `make released`.

What is expected always comes from running the release's own code.

    releases.py      the released commits, and how to run a program on one's code
    programs/        what runs in a process of its own, on a release's code or on today's
    businesses.py    the generated bookings and configs
    differences.py   which differences from a release break a promise, and which only add to it
"""
