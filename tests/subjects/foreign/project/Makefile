CFLAGS = -O2 -fPIC -MMD
CXXFLAGS = $(CFLAGS)

all: libcounts.a libcounts.so

libcounts.a: writer.o reader.o
	$(AR) rcs $@ $^

libcounts.so: writer.o reader.o
	$(CC) -shared -o $@ $^
