"""Users send their values at once, and the receiver hears the sum. Run it with the Python that has GNU Radio.

pinchloop run examples/gnuradio/rig.toml &
/usr/bin/python3 examples/gnuradio/over_the_air.py
"""

import argparse
import time
from pathlib import Path

from air import Air
from gnuradio import analog, blocks, gr
from link import FRAME_S, read_rig
from radios import VALUES, Meter, Receiver, Transmitter


def main():
    parser = argparse.ArgumentParser(description="Compute a sum over the air, with the daemon steering.")
    parser.add_argument("rig", nargs="?", default=Path(__file__).with_name("rig.toml"), help="the daemon's rig file")
    parser.add_argument("--users", type=int, default=4)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0, help="of the users' places and oscillators")
    args = parser.parse_args()
    rig, start_s, frames = args.rig, time.time(), round(args.seconds / FRAME_S)

    graph, true_sum = gr.top_block(), blocks.add_cc(VALUES)
    transmitters = [Transmitter(rig, start_s, user) for user in range(args.users)]
    air = Air(rig, start_s, args.users, args.seed)
    receiver, meter = Receiver(rig, start_s, args.users), Meter(rig, start_s)
    for user, transmitter in enumerate(transmitters):
        source = analog.noise_source_c(analog.GR_GAUSSIAN, 1, user + 1)  # the user's values, of unit power
        values = blocks.stream_to_vector(gr.sizeof_gr_complex, VALUES)
        graph.connect(source, blocks.head(gr.sizeof_gr_complex, frames * VALUES), values, transmitter)
        graph.connect(values, (true_sum, user))
        graph.connect(transmitter, (air, user))  # an SDR's sink goes here, in place of the air
    for waveguide in range(read_rig(rig)["waveguides"]["count"]):
        graph.connect((air, waveguide), (receiver, waveguide))  # and its source here
    graph.connect(receiver, (meter, 0))
    graph.connect(true_sum, (meter, 1))
    graph.run()


if __name__ == "__main__":
    main()
