<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <pci name="pci" host="127.0.0.1:2"/>
  </links>
  <tags>
    <tag name="far" link="pci"/>
  </tags>
  <servers>
    <pci><station number="1" device="pci"/><function name="F" code="256" read="far"/></pci>
  </servers>
</plant>
