"""How few nurses will do? A web page: `streamlit run clinic_app.py --server.address 127.0.0.1`."""

from functools import partial

import simpy
import streamlit as st
from matplotlib.figure import Figure

import seqsel


def clinic(rng, nurses, per_hour, minutes):
    env, waits = simpy.Environment(), []
    staff = simpy.Resource(env, nurses)

    def patient():
        arrived = env.now
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential(minutes))

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(60 / per_hour))
            env.process(patient())

    env.process(arrivals())
    return seqsel.observe(env, waits)


st.title("How few nurses will do?")
per_hour = st.sidebar.slider("Patients an hour", 5, 60, 12)
minutes = st.sidebar.slider("Mean minutes with a nurse", 2, 30, 8)
longest = st.sidebar.slider("Longest acceptable wait, in minutes", 5, 60, 15)
share = st.sidebar.slider("Patients to be seen in that time, in %", 80, 98, 95)
question = per_hour, minutes, longest, share
started = st.sidebar.button("Find out", type="primary")
# Any click reruns the page. Streamlit does that by raising an error in `show`, which ends the run.
st.sidebar.button("Stop")
status = st.empty()


def show(result):
    st.session_state["latest"] = question, result
    patients = sum(result.observations.values())
    status.info(f"Simulating: {patients:,} patients so far.")


def draw(plot, title):
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    plot(ax=figure.subplots()).set_title(title, loc="left")
    st.pyplot(figure)


if started:
    designs = seqsel.grid(partial(clinic, per_hour=per_hour, minutes=minutes), nurses=range(1, 41))
    limit = seqsel.Limit(at_most=longest, share=share / 100, tolerance=0.01)
    result = seqsel.cheapest(
        designs, cost=lambda nurses: nurses, subject_to=[limit], seed=1, progress=show
    )
    st.session_state["latest"] = question, result

asked, result = st.session_state.get("latest", (None, None))
if asked != question:
    status.info("Describe the clinic with the sliders, and press Find out.")
else:
    if result.status == "selected":
        status.success(f"Nurses needed: {result.options['nurses']}.")
    elif result.status == "infeasible":
        status.error("Not even 40 nurses will do.")
    else:
        status.warning("Stopped before a verdict. These are the figures so far.")
    st.write(result.to_dict()["promise"])
    for warning in result.warnings:
        st.warning(warning)
    if result.stage:
        draw(result.plot_limits, f"Patients seen within {longest} minutes")
        draw(result.plot_designs, "Mean wait, in minutes")
