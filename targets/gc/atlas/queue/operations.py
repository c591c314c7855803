"""Operations on the three queues. Texts are small, medium and large objects of the allocator."""

from hypothesis import strategies as st

_QUEUES = st.integers(0, 2)
_SIZES = st.one_of(st.integers(1, 16), st.integers(1, 100), st.sampled_from([8, 40, 500, 2100]))
_TEXTS = st.builds(str.__mul__, st.sampled_from("abcdefgh"), _SIZES)

operations = st.one_of(
    st.builds("push {} {}".format, _QUEUES, _TEXTS),
    st.builds("pop {}".format, _QUEUES),
    st.builds("move {} {}".format, _QUEUES, _QUEUES),
    st.builds("replace {} {}".format, _QUEUES, _TEXTS),
)
