# Builds each design as a static and a shared library, with a pkg-config file. It needs only a C
# compiler. README.md says how to use the result.

PREFIX ?= $(abspath ../build/libraries)
OBJECTS ?= $(abspath ../build/objects)
CFLAGS ?= -O2 -g
VERSION := 0.1.0
SO_VERSION := 0

LIBRARIES := gc atlas cowtree undolog logstruct pointerish

gc_FOLDERS := gc gc/rel
gc_HEADERS := gc/makalu.h gc/rel/makalu_rel.h
atlas_FOLDERS := gc/atlas
atlas_HEADERS := gc/atlas/atlas.h
atlas_NEEDS := gc
cowtree_FOLDERS := cowtree
cowtree_HEADERS := cowtree/cowtree.h
cowtree_NEEDS := atlas gc
undolog_FOLDERS := undolog undolog/tx
undolog_HEADERS := undolog/undolog.h undolog/tx/undolog_tx.h
logstruct_FOLDERS := logstruct
logstruct_HEADERS := logstruct/logstruct.h
pointerish_FOLDERS := pointerish pointerish/checkpoint
pointerish_HEADERS := pointerish/pma.h pointerish/checkpoint/pma_checkpoint.h

LIB := $(PREFIX)/lib
INCLUDE := $(PREFIX)/include/pm

sources = $(filter-out $(wildcard */adapter*.c */*/adapter*.c),$(wildcard $($1_FOLDERS:=/*.c)))
objects = $(patsubst %.c,$(OBJECTS)/%.o,$(call sources,$1))
folders = common $(foreach each,$1 $($1_NEEDS),$($(each)_FOLDERS))

.PHONY: all $(LIBRARIES)
.DELETE_ON_ERROR:

all: $(LIBRARIES)

define library
$1: $(LIB)/libpm-$1.a $(LIB)/libpm-$1.so $(LIB)/pkgconfig/pm-$1.pc $($1_NEEDS) \
	$(addprefix $(INCLUDE)/,$($1_HEADERS) common/persist.h)

$(call objects,$1): $(OBJECTS)/%.o: %.c $(OBJECTS)/$1-exports.h
	@mkdir -p $$(@D)
	$$(CC) -std=gnu11 -D_GNU_SOURCE -pthread -fPIC -fvisibility=hidden -MMD -MP \
		-include $(OBJECTS)/$1-exports.h $(addprefix -I,. $(call folders,$1)) \
		$$(CPPFLAGS) $$(CFLAGS) -c $$< -o $$@

$(LIB)/libpm-$1.a: $(call objects,$1)
	@mkdir -p $$(@D)
	rm -f $$@ && $$(AR) qcs $$@ $$^

$(LIB)/libpm-$1.so: $(call objects,$1) $($1_NEEDS:%=$(LIB)/libpm-%.so)
	@mkdir -p $$(@D)
	$$(CC) -shared -pthread -Wl,-soname,$$(@F).$(SO_VERSION),-z,defs $$(LDFLAGS) $$^ \
		-o $$@.$(SO_VERSION)
	ln -sf $$(@F).$(SO_VERSION) $$@
endef

$(foreach name,$(LIBRARIES),$(eval $(call library,$(name))))

# Every source file starts with this, so a library exports just what its public headers declare.
$(OBJECTS)/%-exports.h: Makefile
	@mkdir -p $(@D)
	@echo '#pragma GCC visibility push(default)' > $@
	@printf '#include "%s"\n' $(foreach each,$* $($*_NEEDS),$($(each)_HEADERS)) >> $@
	@echo '#pragma GCC visibility pop' >> $@

$(INCLUDE)/%.h: %.h
	install -D -m 644 $< $@

$(LIB)/pkgconfig/pm-%.pc: Makefile
	@mkdir -p $(@D)
	@printf '%s\n' > $@ \
		'prefix=$${pcfiledir}/../..' \
		'Name: pm-$*' \
		'Description: The persistent heap "$*"' \
		'Version: $(VERSION)' \
		'Requires: $($*_NEEDS:%=pm-%)' \
		'Cflags: $(addprefix -I$${prefix}/include/pm/,common $($*_FOLDERS))' \
		'Libs: -L$${prefix}/lib -lpm-$* -pthread'

-include $(wildcard $(OBJECTS)/*/*.d $(OBJECTS)/*/*/*.d)
