cmake_minimum_required(VERSION 3.13)
project(counts C CXX)

try_run(STATUS BUILT ${CMAKE_BINARY_DIR} ${CMAKE_SOURCE_DIR}/probe.c)
if(NOT BUILT OR NOT STATUS EQUAL 0)
  message(FATAL_ERROR "the probe gave ${STATUS}")
endif()

add_library(objects OBJECT writer.c reader.cpp)
set_target_properties(objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
add_library(static STATIC $<TARGET_OBJECTS:objects>)
add_library(shared SHARED $<TARGET_OBJECTS:objects>)
set_target_properties(static shared PROPERTIES OUTPUT_NAME counts)
