"""A store of C++ code is named by the user's own line, in a function whose name can be read."""

import shutil

import pytest
from support.report_subjects import marked, report
from support.verdict_subjects import only_on_x86

from crashtest.explaining.function_names import readable_name

FUNCTIONS = {
    "header": "take_slot()",
    "library-copy": "take_slot()",
    "library-store": "take_slot()",
    "libc": "take_slot()",
    "operator": "Pool<(Size)1>::operator<<()",
    "inlined": "mark_inline()",
}
STRING = "std::__cxx11::basic_string<char, std::char_traits<char>, std::allocator<char> >"
NAMES = {
    "take_slot.part.0.cold": "take_slot",
    "Pool<(Size)1>::mark_used(int)": "Pool<(Size)1>::mark_used",
    "mark_used<(Size)1>": "mark_used<(Size)1>",
    "(anonymous namespace)::Log::add(int) const & [clone .isra.0] [clone .cold]": "Log::add",
    "name_of[abi:cxx11](int)": "name_of",
    f"{STRING} const& Table<{STRING} >::get<int>(int)": "Table<...>::get<int>",
    "unsigned long* first<void (*)(int)>(void (*)(int))": "first<void (*)(int)>",
    "void (*handler<int>(int))(long)": "handler<int>",
    "decltype (({parm#1}->size)()) size_of<Log>(Log*)": "size_of<Log>",
    "Gate<((1)>(2))>::open()": "Gate<((1)>(2))>::open",
    "<store::Log as store::Append>::put": "store::Log::put",
    "Log::~Log()": "Log::~Log",
    "Log::operator()(int) const": "Log::operator()",
    "Log::operator[](unsigned long)": "Log::operator[]",
    "Ref<int>::operator->() const": "Ref<int>::operator->",
    "bool operator< <int>(Ref<int>, Ref<int>)": "operator< <int>",
    "Log::operator>>=(int)": "Log::operator>>=",
    "Log::operator new[](unsigned long)": "Log::operator new[]",
    "Ref::operator unsigned long() const": "Ref::operator unsigned long",
    "Log::operator_count()": "Log::operator_count",
    "Log::add(int) const::{lambda(int)#2}::operator()(int) const": "Log::add::{lambda#2}",
    "auto add(int)::$_0::operator()<int>(int) const": "add::{lambda}",
    "_ZN4PoolIL4Size1EE9mark_usedITkSt8integraliEEvT_": "Pool::mark_used",
    "_ZN12_GLOBAL__N_13Log4nameB5cxx11ITk5SmalliEEvv": "Log::name",
}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_shortened_to_what_the_source_shows(name: str) -> None:
    assert readable_name(name) == NAMES[name]


@only_on_x86
@pytest.mark.parametrize("way", FUNCTIONS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_lost_store_has_the_users_line(
    compiler: str, way: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    monkeypatch.setenv("CRASHTEST_CC", compiler)
    lost = report("stores.cpp", way, "evict", "disjoint", cflags=("-O0",)).stores[0]
    assert (lost.role, lost.site) == ("Lost", marked("stores.cpp", way))
    assert lost.function == FUNCTIONS[way]
